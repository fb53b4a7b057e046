"""Networks, and the torch-free code that prepares their input and decodes their output."""
