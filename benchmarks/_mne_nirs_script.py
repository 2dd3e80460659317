"""What a researcher would write with MNE-NIRS: ``python _mne_nirs_script.py BIDS_DIR OUT_DIR``."""

import sys
from pathlib import Path

import mne
from mne.preprocessing import nirs
from mne_nirs.channels import get_long_channels, get_short_channels
from mne_nirs.experimental_design import make_first_level_design_matrix
from mne_nirs.statistics import run_glm


def main(root: Path, out_dir: Path) -> None:
    mne.set_log_level("error")
    out_dir.mkdir(parents=True, exist_ok=True)
    for path in sorted(root.glob("sub-*/nirs/*_nirs.snirf")):
        density = nirs.optical_density(mne.io.read_raw_snirf(path, preload=True))
        coupling = nirs.scalp_coupling_index(density)
        density.drop_channels([name for name, index in zip(density.ch_names, coupling, strict=True) if index < 0.5])
        haemoglobin = nirs.beer_lambert_law(nirs.tddr(density), ppf=6)
        short, long = get_short_channels(haemoglobin), get_long_channels(haemoglobin)
        design = make_first_level_design_matrix(long, stim_dur=5.0, hrf_model="spm", high_pass=0.01)
        for kind in ("hbo", "hbr"):
            design[f"short_{kind}"] = short.get_data(picks=kind).mean(axis=0)
        run_glm(long, design, noise_model="auto").to_dataframe().to_csv(out_dir / f"{path.stem}.csv")


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
