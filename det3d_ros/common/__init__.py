"""The parts that nodes share: parameters, inputs, the worker, outputs and diagnostics."""
