"""The equations, written once; formulas; exact results and the limit system."""
