"""One HTML page that tells what a results folder holds."""
