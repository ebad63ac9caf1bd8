"""An interpreter of sm_89 machine code, which counts what a GPU would do."""
