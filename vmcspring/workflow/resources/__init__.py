"""The memory and the time that a run will take, from what each phase says of itself."""
