# wcast is one static binary, so the image holds nothing else. From the top of the checkout:
#   CGO_ENABLED=0 GOOS=linux go build -o deploy/wcast ./cmd/wcast
#   docker build -t witnesscast deploy
FROM scratch
COPY wcast /wcast
# Mount a member's directory on /member, owned by this user.
USER 65532:65532
EXPOSE 7000
# For an API with TLS and a token, set WCAST_NODE, WCAST_TLS_CA and WCAST_TOKEN_FILE.
HEALTHCHECK --interval=10s --timeout=15s --start-period=30s CMD ["/wcast", "status", "--ready"]
ENTRYPOINT ["/wcast"]
CMD ["run", "/member"]
