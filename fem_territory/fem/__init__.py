"""The discrete equations: function spaces, weak forms and assembled operators."""
