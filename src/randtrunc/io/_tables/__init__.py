"""From text to a table of cells, whatever they mean."""
