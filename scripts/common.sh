# Shared by run and test: system libraries, and the project's own environment.
# shellcheck shell=bash

cd "$(dirname "${BASH_SOURCE[0]}")/.." || exit

# shellcheck disable=SC2034
WINDOW_PACKAGES=(
    libgl1 libegl1 libglx-mesa0 libgl1-mesa-dri libdbus-1-3 libfontconfig1 libxkbcommon-x11-0
    libxcb-cursor0 libxcb-icccm4 libxcb-image0 libxcb-keysyms1 libxcb-randr0 libxcb-render-util0
    libxcb-shape0 libxcb-xinerama0 fonts-dejavu-core fonts-droid-fallback
)

# Installs whichever of these Debian packages are missing, or says how to. Other systems are left alone.
need_packages() {
    command -v dpkg-query >/dev/null || return 0
    local package installed missing=()
    installed=$(dpkg-query -W -f '${Status} ${Package},' "$@" 2>/dev/null) || true
    for package in "$@"; do
        [[ $installed == *"ok installed $package,"* ]] || missing+=("$package")
    done
    ((${#missing[@]})) || return 0
    if ((EUID == 0)); then
        echo "Installing system packages: ${missing[*]}"
        apt-get update -qq
        DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${missing[@]}" >/dev/null
    else
        echo "Some system packages are missing. Install them, and then run this again:" >&2
        echo "    sudo apt-get install ${missing[*]}" >&2
        exit 1
    fi
}

find_python() {
    local python
    for python in "${PYTHON:-python3}" python3.13 python3.12 python3.11; do
        if "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
            echo "$python"
            return
        fi
    done
    echo "shotplan needs Python 3.11 or later. Set PYTHON to one." >&2
    return 1
}

# Of pip's hundreds of lines, those that say what takes the time. Its errors do not come this way.
show_pip_progress() {
    local line large='(Downloading|Using cached) (.*/)?([A-Za-z0-9_.]+)-[^/]* \(([0-9.]+ MB)\)'
    while IFS= read -r line; do
        if [[ $line =~ $large ]]; then
            echo "    ${BASH_REMATCH[3]} (${BASH_REMATCH[4]})"
        elif [[ $line == "Installing collected packages"* ]]; then
            echo "Unpacking them (about 20 s the first time)."
        fi
    done
}

# Makes .venv and installs the project in it, again only when pyproject.toml has changed.
need_project() {
    local requirement=$1 stamp=".venv/installed-$2" python
    if [[ -x .venv/bin/python ]] && cmp -s pyproject.toml "$stamp"; then
        return
    fi
    if ! .venv/bin/python -m pip --version >/dev/null 2>&1; then
        python=$(find_python)
        "$python" -c 'import ensurepip' 2>/dev/null || need_packages python3-venv
        echo "Making a Python environment in .venv."
        "$python" -m venv --clear .venv
    fi
    echo "Fetching the packages that shotplan needs. The larger ones are listed as they come."
    # Most of their modules are never imported, and Python compiles the others on first use.
    .venv/bin/python -u -m pip install --no-compile --progress-bar off --disable-pip-version-check \
        --editable "$requirement" | show_pip_progress
    if [[ -n ${PYTHONDONTWRITEBYTECODE:-} ]]; then
        echo "Compiling their modules now, since PYTHONDONTWRITEBYTECODE is set (about 20 s)."
        # Some packages hold templates that are named .py, and do not compile.
        .venv/bin/python -m compileall -qq -j 0 -x '/tests?/' .venv/lib app core || true
    fi
    cp pyproject.toml "$stamp"
}
