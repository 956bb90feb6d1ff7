"""A study prints its figures as a table, a row at a time."""

from concurrent.futures import ProcessPoolExecutor


def row(*cells):
    texts = [f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in cells]
    print(f"{texts[0]:<26}", *(f"{text:>12}" for text in texts[1:]), flush=True)


def in_parallel(measure, cases):
    """Return `measure(**case)` for each case, in order, from as many processes as cores."""
    with ProcessPoolExecutor() as pool:
        return [each.result() for each in [pool.submit(measure, **case) for case in cases]]
