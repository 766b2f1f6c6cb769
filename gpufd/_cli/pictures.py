import click


@click.command()
def plot():
    pass


@click.command()
def report():
    pass
