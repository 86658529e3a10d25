# Four members on one host. docs/operations.md has the commands.
x-member: &member
  build: .
  image: ${WCAST_IMAGE:-witnesscast}
  # Whoever owns the members' directories.
  user: "${WCAST_USER:-65532:65532}"
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped
  networks: [peers]

services:
  m0:
    <<: *member
    volumes: ["${WCAST_CLUSTER:-./cluster}/m0:/member"]
  m1:
    <<: *member
    volumes: ["${WCAST_CLUSTER:-./cluster}/m1:/member"]
  m2:
    <<: *member
    volumes: ["${WCAST_CLUSTER:-./cluster}/m2:/member"]
  m3:
    <<: *member
    volumes: ["${WCAST_CLUSTER:-./cluster}/m3:/member"]

networks:
  peers:
    internal: true
