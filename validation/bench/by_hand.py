"""Hand-derived vanilla Greeks in C and in Numba. Both fill a fresh (13, n) array, unchecked."""

import ctypes
import functools
import math
import platform
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import numba
import numpy as np

COLUMNS = ("option", "spot", "strike", "expiry", "vol", "rate", "div_yield")
C_FLAGS = ("-O3", "-march=native", "-ffast-math", "-fopenmp")
VECTOR_WIDTHS = ("none", "512")  # "none" leaves it to the compiler


@functools.cache
def _library(width: str) -> ctypes.CDLL:
    with tempfile.TemporaryDirectory() as folder:
        source, built = Path(__file__).with_name("vanilla.c"), Path(folder, "vanilla")
        flags = [*C_FLAGS, *[f"-mprefer-vector-width={width}"] * (platform.machine() == "x86_64")]
        subprocess.run(["cc", *flags, "-fPIC", "-c", source, "-o", f"{built}.o"], check=True)
        # Linked without -ffast-math, which would switch subnormals off for the whole process.
        link = ["cc", "-shared", "-fopenmp", f"{built}.o", "-o", f"{built}.so", "-lm"]
        subprocess.run(link, check=True)
        return ctypes.CDLL(f"{built}.so")


def in_c(inputs: dict[str, Any], width: str) -> np.ndarray:
    out = np.empty((13, len(inputs["spot"])))
    arrays = [*(inputs[name] for name in COLUMNS), out]
    pointers = [ctypes.c_void_p(array.ctypes.data) for array in arrays]
    _library(width).greeks(ctypes.c_long(out.shape[1]), *pointers)
    return out


@numba.njit(parallel=True, fastmath=True, error_model="numpy")
def _fill(out: np.ndarray, columns: tuple[np.ndarray, ...]) -> None:
    option, spot, strike, expiry, vol, rate, div_yield = columns
    for i in numba.prange(len(spot)):
        j, s, t, v, r, q = option[i], spot[i], expiry[i], vol[i], rate[i], div_yield[i]
        root = math.sqrt(t)
        width = v * root
        d1 = (math.log(s / strike[i]) + (r - q) * t) / width + 0.5 * width
        d2 = d1 - width
        carry = math.exp(-q * t)
        delta = j * carry * 0.5 * math.erfc(-j * d1 / math.sqrt(2))
        cash = j * strike[i] * math.exp(-r * t) * 0.5 * math.erfc(-j * d2 / math.sqrt(2))
        density = carry * math.exp(-0.5 * d1 * d1) / math.sqrt(2 * math.pi)
        gamma, vega = density / (s * width), s * density * root
        d1_by_t = (r - q) / width - 0.5 * d2 / t
        out[0, i] = s * delta - cash
        out[1, i] = delta
        out[2, i] = gamma
        out[3, i] = vega
        out[4, i] = q * s * delta - r * cash - 0.5 * vega * v / t
        out[5, i] = t * cash
        out[6, i] = t * s * delta
        out[7, i] = -density * d2 / v
        out[8, i] = q * delta - density * d1_by_t
        out[9, i] = -gamma / s * (1 + d1 / width)
        out[10, i] = gamma * (q + 0.5 / t + d1 * d1_by_t)
        out[11, i] = gamma * (d1 * d2 - 1) / v
        out[12, i] = vega * d1 * d2 / v


def in_numba(inputs: dict[str, Any]) -> np.ndarray:
    # NumPy's allocator, like the others': Numba's own is slower to touch first.
    out = np.empty((13, len(inputs["spot"])))
    _fill(out, tuple(inputs[name] for name in COLUMNS))
    return out
