"""The small files that lie beside recordings and describe them."""
