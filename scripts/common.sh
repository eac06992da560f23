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
    local package missing=()
    for package in "$@"; do
        [[ $(dpkg-query -W -f '${Status}' "$package" 2>/dev/null) == *"ok installed"* ]] || missing+=("$package")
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

# Makes .venv and installs the project in it, again only when pyproject.toml has changed.
need_project() {
    local requirement=$1 stamp=".venv/installed-$2" python
    if ! .venv/bin/python -m pip --version >/dev/null 2>&1; then
        python=$(find_python)
        "$python" -c 'import ensurepip' 2>/dev/null || need_packages python3-venv
        "$python" -m venv --clear .venv
    fi
    if ! cmp -s pyproject.toml "$stamp"; then
        echo "Installing shotplan into .venv; the first time takes a minute or two."
        .venv/bin/python -m pip install --quiet --disable-pip-version-check --editable "$requirement"
        cp pyproject.toml "$stamp"
    fi
}
