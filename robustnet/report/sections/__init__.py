"""What a report says: its sentences, tables and figures, in no format yet."""
