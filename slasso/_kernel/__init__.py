"""The compiled parts that every solver shares."""
