"""The dual of a support vector machine."""
