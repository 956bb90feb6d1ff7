"""A study prints its figures as a table, a row at a time."""


def row(*cells):
    texts = [f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in cells]
    print(f"{texts[0]:<26}", *(f"{text:>12}" for text in texts[1:]), flush=True)
