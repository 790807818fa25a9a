"""The verbs: each takes a scenario, solves, analyses and writes a results folder."""
