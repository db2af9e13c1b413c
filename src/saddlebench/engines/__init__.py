"""The programs that give energies and forces, a file or folder for each."""
