"""Figures as people read them, with no more digits than they can bear."""

_UNITS = ((86400, 2, "d"), (3600, 1.5, "h"), (60, 2, "min"), (1, 1, "s"), (1e-3, 1, "ms"), (1e-6, 1, "µs"))


def number(value: float, digits: int = 3) -> str:
    rounded = float(f"{value:.{digits}g}")
    return f"{rounded:,.0f}" if abs(rounded) >= 1000 else f"{rounded:g}"


def duration(seconds: float, digits: int = 3) -> str:
    for size, least, unit in _UNITS:
        if float(f"{abs(seconds) / size:.{digits}g}") >= least:
            return f"{number(seconds / size, digits)} {unit}"
    return "<1 µs" if seconds else "0 s"


def percent(share: float) -> str:
    return f"{number(100 * share, 2 if share < 0.985 else 3)}%"


def method_name(method: str) -> str:
    """As it stands in the middle of a sentence."""
    names = {"variability": "variability functions", "simulate": "simulation", "schweitzer": "Schweitzer's method"}
    return method.upper() if method in ("qna", "rqna", "mva") else names.get(method, method)


def printable(text: str) -> str:
    """With control characters spelled out, so that a name from a log cannot drive the terminal."""
    return "".join(each if each.isprintable() or each == "\n" else ascii(each)[1:-1] for each in text)
