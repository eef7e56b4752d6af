# shellcheck shell=bash
# Sourced by the other scripts: prepares an environment and, on Linux, what Qt needs.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)

# use_venv FOLDER: the environment that the functions below install into and run from.
use_venv() {
    venv=$1
    bin=$venv/bin
    case $OSTYPE in msys* | cygwin*) bin=$venv/Scripts ;; esac
}
use_venv "$root/.venv"

gui_packages=(
    xvfb xauth libgl1 libegl1 libgl1-mesa-dri libglx-mesa0 libglib2.0-0
    libfontconfig1 libdbus-1-3 libxkbcommon-x11-0 libxcb-cursor0 libxcb-icccm4
    libxcb-image0 libxcb-keysyms1 libxcb-randr0 libxcb-render-util0 libxcb-shape0
    libxcb-xinerama0 libxcb-xfixes0 fonts-dejavu-core
)

say() { echo "$*" >&2; }

has_display() {
    [[ $OSTYPE != linux* || -n ${DISPLAY:-}${WAYLAND_DISPLAY:-} ]]
}

make_venv() {
    local python found=
    for python in ${PYTHON:-python3 python python3.11 python3.12 python3.13 python3.14}; do
        "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null || continue
        found=$python
        "$python" -m venv "$venv" >/dev/null 2>&1 && return
    done
    if [[ -z $found ]]; then
        say "error: Python 3.11 or later is needed; set PYTHON to its path"
        return 1
    fi
    # Debian and Ubuntu ship the venv module's pip as a package of its own.
    apt_install python3-venv && "$found" -m venv "$venv"
}

# install_project [EXTRAS]: does nothing while the requirements are unchanged.
install_project() {
    local target=.${1:+[$1]} stamp=$venv/.installed-${1:-base} wanted
    wanted=$(cat "$root/pyproject.toml" "$root/constraints.txt" - <<<"$root" | cksum)
    [[ -x $bin/python && -f $stamp && $(<"$stamp") == "$wanted" ]] && return

    say "Installing $target into $venv"
    "$bin/python" -m pip --version >/dev/null 2>&1 || make_venv
    local arguments=(--quiet --editable "$target")
    # The pins were resolved for one platform; any other resolves its own.
    if [[ $OSTYPE == linux* && $("$bin/python" -V) == "Python 3.11."* ]]; then
        arguments+=(--constraint constraints.txt)
    fi
    (
        cd "$root"
        # uv is many times quicker, but knows nothing of pip's mirrors and proxies.
        if ! { "$bin/python" -m pip install --quiet --disable-pip-version-check uv &&
            "$bin/python" -m uv pip install --python "$bin/python" "${arguments[@]}"; }; then
            say "Trying again with pip"
            "$bin/python" -m pip install "${arguments[@]}"
        fi
    )
    echo "$wanted" >"$stamp"
}

# apt_install PACKAGE...: prints the command instead where it would need a password.
apt_install() {
    local apt=(env DEBIAN_FRONTEND=noninteractive apt-get -qq -o DPkg::Lock::Timeout=60)
    [[ $EUID == 0 ]] || apt=(sudo -n "${apt[@]}")
    if command -v apt-get >/dev/null && { [[ $EUID == 0 ]] || sudo -n true 2>/dev/null; }; then
        say "Installing system packages: $*"
        "${apt[@]}" update >/dev/null || true
        "${apt[@]}" install -y --no-install-recommends "$@" </dev/null >/dev/null && return
    fi
    say "System packages are missing. On Debian or Ubuntu, install them with:"
    say "  sudo apt-get update && sudo apt-get install -y $*"
    return 1
}

# Xvfb, Mesa and the libraries that Qt's wheels leave to the system.
install_gui_packages() {
    [[ $OSTYPE == linux* ]] || return 0
    if ! command -v dpkg-query >/dev/null; then
        has_display || command -v xvfb-run >/dev/null || apt_install "${gui_packages[@]}"
        return
    fi
    local package installed missing=()
    # Newer releases add t64 to some names.
    installed=$(dpkg-query -W -f '${db:Status-Status} ${Package}\n' | sed 's/t64$//')
    for package in "${gui_packages[@]}"; do
        if has_display && [[ $package == xvfb || $package == xauth ]]; then continue; fi
        grep -qxF "installed $package" <<<"$installed" || missing+=("$package")
    done
    [[ ${#missing[@]} == 0 ]] || apt_install "${missing[@]}"
}

# run_pytest ARGUMENT...: in two processes, and under Xvfb where there is no display.
run_pytest() (
    cd "$root"
    # The two processes fill two cores already, and idle BLAS threads would spin on them.
    export OPENBLAS_NUM_THREADS=${OPENBLAS_NUM_THREADS:-1}
    # Without bytecode, each process that a test starts spends seconds on its imports.
    unset PYTHONDONTWRITEBYTECODE
    # Each process starts far from the other, so that they do not compile the same loops.
    pytest=("$bin/python" -m pytest -n 2 --dist worksteal "$@")
    if ! has_display && command -v xvfb-run >/dev/null; then
        # napari cannot draw on Qt's offscreen platform.
        export QT_QPA_PLATFORM=xcb
        exec xvfb-run -a -s "-screen 0 1600x1000x24" "${pytest[@]}"
    fi
    exec "${pytest[@]}"
)
