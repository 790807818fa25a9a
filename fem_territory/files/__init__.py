"""Text and tables as people save them, and the results folder."""
