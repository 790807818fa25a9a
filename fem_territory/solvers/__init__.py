"""Time stepping, Newton, stability, continuation and the Laplace spectrum."""
