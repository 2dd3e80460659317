"""First-level models and group statistics."""
