"""Time schemes, and the operators and equations of their steps."""
