# For --use-plugin: each step becomes a job. Cores and memory are asked for step by step, unless given here.
plugin: SLURM
plugin_args:
  sbatch_args: --time=1:00:00
  max_jobs: 50
