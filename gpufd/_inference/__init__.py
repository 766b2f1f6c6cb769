"""Two conditions or groups compared, with the patient as the unit."""
