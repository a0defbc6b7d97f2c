"""What every part needs: errors, progress, seeds, executors, safe files and the stored formats."""
