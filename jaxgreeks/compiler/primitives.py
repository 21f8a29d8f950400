"""The kinds of JAX's primitive operations, by name."""


def _names(text: str) -> frozenset[str]:
    return frozenset(text.split())


# Each runs one inner program on its own operands. The second kind has a derivative of its own.
CALLS = _names("jit pjit closed_call remat2 checkpoint")
CUSTOM_CALLS = _names("custom_jvp_call custom_vjp_call")
CONTROL_FLOW = _names("cond scan while")
# What can be built again around a rewritten inner program.
TRANSPARENT = CALLS | CONTROL_FLOW

COMPARISONS = _names("lt le gt ge eq ne lt_to le_to eq_to")
ROUNDINGS = _names("floor ceil round")
EXTREMES = _names("max min cummax cummin reduce_max reduce_min")
KINKS = EXTREMES | _names(
    "abs clamp sort top_k reduce scatter-max scatter-min reduce_window_max reduce_window_min"
)
# Smooth, but as good as a jump if their argument is scaled up.
SIGMOIDS = _names("logistic tanh erf erfc atan")
# Smooth, and they mean for real numbers what they mean for counts.
ARITHMETIC = _names(
    "add sub mul neg integer_pow reduce_sum reduce_prod cumsum cumprod broadcast_in_dim reshape "
    "squeeze transpose slice rev copy concatenate stack unstack split pad"
)
# By name, the positions of the operands that are not indices.
INDEXING = {"dynamic_slice": (0,), "gather": (0,), "dynamic_update_slice": (0, 1)}
INDEXING |= {"scatter": (0, 2), "scatter-add": (0, 2)}
# In their real operands. Whatever is neither here nor among the kinks is taken to jump.
SMOOTH = (ARITHMETIC | SIGMOIDS | {*INDEXING}) | _names(
    "add_any div square one_minus_square polynomial fma fmuladd sqrt rsqrt cbrt pow exp exp2 expm1 "
    "log log2 log1p cumlogsumexp sin cos tan asin acos sinh cosh asinh acosh atanh erf_inv lgamma "
    "digamma polygamma zeta igamma igammac regularized_incomplete_beta bessel_i0e bessel_i1e "
    "dot_general conv_general_dilated reduce_window_sum scatter-sub scatter-mul cholesky "
    "triangular_solve fft real imag complex conj convert_element_type select_n tile name "
    "optimization_barrier device_put sharding_constraint reshard"
)
# These work on each element by itself.
ELEMENTWISE = _names(
    "abs add and atan2 bitcast_convert_type ceil clamp complex conj convert_element_type cos div "
    "eq erf erf_inv erfc exp exp2 expm1 floor fma fmuladd ge gt imag integer_pow is_finite le log "
    "log1p log2 logistic lt max min mul ne neg not one_minus_square or polynomial pow real rem "
    "round rsqrt select_n shift_left shift_right_arithmetic shift_right_logical sign sin sqrt "
    "square sub tan tanh xor"
)
