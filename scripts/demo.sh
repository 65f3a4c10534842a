#!/usr/bin/env bash
# Set up .venv and run the demo. Arguments go to `torchjgse demo`.
set -euo pipefail
source "$(dirname "$0")/setup.sh"
install plot
exec torchjgse demo "$@"
