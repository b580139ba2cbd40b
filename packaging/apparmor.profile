# Where AppArmor restricts user namespaces, as on Ubuntu 24.04, only a program
# with a profile may use one. This profile allows that and confines nothing.
# karapacectl needs it for run and enter, and karapaced for build and update.
# It takes AppArmor 4; earlier versions have no such restriction.

abi <abi/4.0>,
include <tunables/global>

profile "@BINDIR@/karapace{ctl,d}" flags=(unconfined) {
  userns,

  include if exists <local/karapace>
}
