"""The contract of methods, steps and filters, and how they are chosen and prepared."""
