"""Read expressions, declarations and data into a workspace."""
