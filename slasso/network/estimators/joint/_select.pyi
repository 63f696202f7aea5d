from slasso._types import Floats, Ints

def exceeding(
    half: Floats,
    other_half: Floats,
    diagonal: bool,
    low: float,
    high: float,
    row_floor: Floats,
    column_floor: Floats,
) -> tuple[Ints, Ints, Floats]: ...
def offer(excess: Floats, partner: Ints, nodes: Ints, others: Ints, values: Floats) -> None: ...
