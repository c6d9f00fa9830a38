"""What people type that means something else here, and how each mistake is read.

A mistake whose meaning is plain is read as it was meant; any other is left as typed. Both
give a `FormulaWarning`. Nothing here sees a row: `habits` and `algebra` read text, and
the others also ask for a `ColumnSummary` or for counts of values.
"""
