"""How large an experiment may be. Each limit is checked before the memory or the time is spent."""

from qcde.errors import bad_input

TOML_LENGTH = 4_000_000
FILES_BYTES = 256 * 2**20
TOML_DEPTH = 32
NAME_LENGTH = 64
QUANTITY_LENGTH = 200

EXPRESSION_LENGTH = 50_000
EXPRESSION_DEPTH = 40
POWER = 100
TERMS = 1_000
COEFFICIENT_SIZE = 2_000
OPERATOR_ENTRIES = 20_000_000
OPERATOR_WORK = 10**11
"""Multiplications in the matrix products and exponentials of one expression."""

DIMENSION = 16_384
DENSE_DIMENSION = 2_048
"""For what needs a full matrix: a dressed basis, or a block of an exponential."""
GATE_STATES = 1_024
ROWS = 5_000
"""Of all the tables of `[each]` together."""
PATCH_STATES = DENSE_DIMENSION
CONTROLS = 256
SAMPLES = 100_000
VALUES = 1_000_000
"""Samples times channels."""
BITS = 32
STOPBANDS = 32
AVOIDED = 64
POPULATION = 100_000
PLAYS = 100
MEMBERS = 10_000
GAUSS_HERMITE_POINTS = 200

MEMORY_BYTES = 4 * 2**30
STEPS = 10**7
"""Integration steps for one pulse on one member, counting a radian of phase as a step."""
PULSE_WORK = 10**12
"""Multiplications to score one pulse on the whole ensemble."""
FRAME_PHASE = 10**8


def check(amount: float, limit: float, what: str, key: str | None = None, fix: str = "") -> None:
    """Refuse an `amount` of `what` that is past its limit."""
    if not amount <= limit:
        message = f"{what} would be {_count(amount)}, and the limit is {_count(limit)}"
        raise bad_input(key, f"{message}; {fix}" if fix else message)


def _count(amount: float) -> str:
    if amount > 1e300:
        return "over 1e+300"
    return f"{amount:,.0f}" if amount < 1e12 else f"{amount:.3g}"
