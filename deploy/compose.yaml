# A container for each agent, with TLS between all of them.
#
#   deploy/image.sh
#   export OPINET_TOKEN=$(docker run --rm opinet token)
#   AGENTS=45 docker compose -f deploy/compose.yaml up

x-opinet: &opinet
  image: ${IMAGE:-opinet}
  read_only: true
  cap_drop: [ALL]
  environment:
    OPINET_TOKEN: ${OPINET_TOKEN:?set it to the output of `opinet token`}
    OPINET_TIMEOUT: ${OPINET_TIMEOUT:-10}

services:
  coordinator:
    <<: *opinet
    command: coordinator --listen 0.0.0.0:7400 --set network.agents=${AGENTS:-45} ${SCENARIO:-}
    volumes:
      - runs:/runs

  agent:
    <<: *opinet
    command: agent --join coordinator:7400
    restart: on-failure:3
    deploy:
      replicas: ${AGENTS:-45}

volumes:
  runs:
