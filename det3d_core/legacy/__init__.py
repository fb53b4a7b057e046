"""Names that 0.1.0 had and today's code does not. Nothing here loads until one is asked for."""
