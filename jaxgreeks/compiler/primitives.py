"""The kinds of JAX's primitive operations, by name."""

COMPARISONS = frozenset({"lt", "le", "gt", "ge", "eq", "ne", "lt_to", "le_to", "eq_to"})
ROUNDINGS = frozenset({"floor", "ceil", "round"})
# Each runs one inner program on its own operands. The second kind has a derivative of its own.
CALLS = frozenset({"jit", "pjit", "closed_call", "remat2", "checkpoint"})
CUSTOM_CALLS = frozenset({"custom_jvp_call", "custom_vjp_call"})
CONTROL_FLOW = frozenset({"cond", "scan", "while"})
