"""What is left of a stream when only some of its jobs are taken: at random, or in turn."""

from fractions import Fraction

import numpy as np

from ...core.arrays import Bools, Floats

_MOST_TURNS = 128


def dealt_scv(scv: Floats, *, replicas: Floats, in_turn: Bools) -> Floats:
    """The SCV of the arrivals at one replica (Whitt 1983, eq. 36; in turn, intervals add up as in section 4.6)."""
    return np.where(in_turn, scv / replicas, 1 + (scv - 1) / replicas)


def dealt_idc(idc: Floats, count: Floats, *, replicas: float, in_turn: bool) -> Floats:
    """The same for an IDC, over windows that hold `count` jobs on average before they are dealt."""
    if not in_turn:
        return 1 + (idc - 1) / replicas
    return idc / replicas + rounding_idc(idc, count, 1 / replicas)


def rounding_idc(idc: Floats, count: Floats, factor: float) -> Floats:
    """What the IDC of `factor` times a count N gains because jobs are whole.

    Rounding adds the variance E f (1 - f), where f is the fraction of factor * N. That is a finite Fourier series in
    N, whose law is taken as the binomial or negative binomial with this mean and IDC. It is exact for Poisson counts.
    """
    if factor < 1 / _MOST_TURNS:  # Count in larger units.
        unit = factor * _MOST_TURNS
        return rounding_idc(idc * unit, count * unit, 1 / _MOST_TURNS)
    step, turns = Fraction(factor).limit_denominator(_MOST_TURNS).as_integer_ratio()
    angles = np.pi * np.arange(1, turns) / turns
    moved = np.expm1(2j * angles * step)
    excess = np.where(np.abs(idc - 1) < 1e-6, 1e-6, np.maximum(idc, 1e-9) - 1)[:, None]
    decayed = -np.expm1(-count[:, None] / excess * np.log(1 - excess * moved)).real
    variance = decayed @ (1 / np.sin(angles) ** 2) / (2 * turns**2)
    return np.asarray(np.maximum(variance, 0) / (factor * count))
