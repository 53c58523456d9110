"""Running agents on common seeds, in chunks that can be shared out and resumed."""
