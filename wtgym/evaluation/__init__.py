"""Running agents on common seeds, and storing and summarising the results."""
