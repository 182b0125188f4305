"""All that depends on JAX's version, on the kind of device or on the C library."""
