"""Between the user and the solvers: mission files, their validation, results and their files."""
