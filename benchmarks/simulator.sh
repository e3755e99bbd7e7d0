#!/bin/sh
# A deterministic simulator that waits: simulator.sh INPUT FIDELITY SECONDS [LOG]
[ "$3" = 0 ] || sleep "$3"
awk -v f="$2" -v log_file="$4" '{
  for (i = 1; i <= NF; i++) { size += $i; reach += 1 / $i }
  printf "%.12g %.12g %.12g\n", size, reach / NF - 0.5 - 0.05 * (1 - f), f * f
  if (log_file) print $0, f >> log_file
}' "$1"
