#!/usr/bin/env bash
# Set up .venv and run the tests. Arguments go to pytest.
set -euo pipefail
source "$(dirname "$0")/setup.sh"
install test
# One thread for each worker, and the kernels compiled once before the workers start.
export OMP_NUM_THREADS=1
python -c "import torchjgse; torchjgse.graphical_lasso([[1.0]], 0.1)"
exec python -m pytest --numprocesses auto --maxprocesses 4 --dist loadfile --no-loadscope-reorder "$@"
