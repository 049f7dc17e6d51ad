"""The forms that the matrix A can take, behind one small interface."""
