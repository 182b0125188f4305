"""How a GPU multiplies float32 matrices: with which arithmetic, and with whose kernels.

Tensor cores are several times faster than a GPU's float32 units, but take shorter numbers: TF32
keeps 11 of float32's 24 significant bits, and bfloat16 keeps 8. Splitting each operand into two or
three such numbers, and adding up three or six products of the parts, recovers nearly all 24 bits.
"""

import contextlib
from typing import Any, NamedTuple

FULL = "float32"
ONE_PASS = "tf32"  # only for the Gram matrix, which stays positive when its factors are rounded
ALGORITHMS = {  # JAX's names. All of them sum in float32.
    "tf32x3": "TF32_TF32_F32_X3",
    "bf16x6": "BF16_BF16_F32_X6",
    ONE_PASS: "TF32_TF32_F32",
}
ACCURATE = (FULL, "tf32x3", "bf16x6")  # those with about float32's rounding error
# XLA's options for one program. By itself it times Triton against cuBLAS for each product.
KERNELS: dict[str, dict[str, Any]] = {
    "triton": {"xla_gpu_enable_triton_gemm": True, "xla_gpu_cublas_fallback": False},
    "cublas": {"xla_gpu_enable_triton_gemm": False},
}


class Products(NamedTuple):
    """The arithmetic of each stage of a training iteration, and the kernels of all programs."""

    sampling: str = FULL
    laplacian: str = FULL
    gram: str = FULL
    kernels: str | None = None  # a key of KERNELS, or None to let XLA choose


def multiplying_in(arithmetic: str) -> contextlib.AbstractContextManager[Any]:
    """Matrix products that are traced in here use this `arithmetic`. They must be real."""
    import jax  # the config reads this module's names, and is used without JAX

    if arithmetic == FULL:
        return contextlib.nullcontext()
    return jax.default_matmul_precision(ALGORITHMS[arithmetic])


def rounded_for(arithmetic: str, arrays: Any) -> Any:
    """The pytree `arrays` with only the bits that products in this `arithmetic` would use."""
    import jax

    if arithmetic != ONE_PASS:
        return arrays
    return jax.tree.map(lambda x: jax.lax.reduce_precision(x, 8, mantissa_bits=10), arrays)
