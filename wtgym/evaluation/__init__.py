"""Finding agents, running them on common seeds, and summarising and storing the results."""
