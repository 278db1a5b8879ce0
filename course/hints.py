"""What the checks share. Handing out copies this file into every check, so none needs it later."""

import numpy as np


def answer(got, parts=None):
    """`got`, once it is known to be an answer, and to have `parts` parts if that is given."""
    assert got is not None and got is not ..., "No answer yet: replace the ... and return a value."
    if parts is not None:
        assert isinstance(got, tuple | list) and len(got) == parts, f"Return {parts} values."
    return got


def close(got, want, tolerance):
    """Whether the arrays differ by at most `tolerance` times the largest entry of `want`."""
    got, want = np.asarray(got), np.asarray(want)
    scale = np.max(abs(want)) or 1.0
    return got.shape == want.shape and np.max(abs(got - want)) <= tolerance * scale


def expect(got, want, mistakes=None, tolerance=1e-6, what="The result", otherwise=""):
    """Fail unless `got` is `want`. `mistakes` maps a hint to the wrong value that calls for it."""
    got, want = np.asarray(answer(got)), np.asarray(want)
    assert got.dtype.kind in "iufc", f"{what} should be a number or an array of numbers."
    if close(got, want, tolerance):
        return
    if got.shape != want.shape:
        fault = f"{what} has shape {got.shape}, but should have shape {want.shape}."
    elif not np.isfinite(got).all():
        fault = f"{what} holds NaN or infinity."
    else:
        worst = np.unravel_index(np.argmax(abs(got - want)), got.shape)
        place = f" at {[int(i) for i in worst]}" if worst else ""
        found, due = got[worst] + 0, want[worst] + 0  # adding 0 turns -0 into 0
        fault = f"{what} is {found:.6g}{place}, but should be {due:.6g}."
    hints = [hint for hint, wrong in (mistakes or {}).items() if close(got, wrong, tolerance)]
    raise AssertionError(f"{fault} {hints[0] if hints else otherwise}".strip())


def random_complex(seed, *shapes):
    """Fixed complex test data: one array for each shape."""
    rng = np.random.default_rng(seed)
    return [rng.normal(size=shape) + 1j * rng.normal(size=shape) for shape in shapes]
