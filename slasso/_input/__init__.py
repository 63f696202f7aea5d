"""What users pass, checked and aligned: numbers, labels, tables, graphs and formulas."""
