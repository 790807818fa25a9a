"""ParaView files, checkpoints, figures and reports."""
