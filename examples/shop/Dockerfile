# The shop. Build it from the top of the checkout: docker build --file examples/shop/Dockerfile .
FROM node:20.20.2-bookworm-slim AS build
WORKDIR /app
COPY package.json package-lock.json .npmrc ./
RUN npm ci --ignore-scripts --no-audit --no-fund
COPY . .
RUN node dev/build.mjs

# Temporal's native core needs glibc, so this cannot be Alpine.
FROM node:20.20.2-bookworm-slim
WORKDIR /app
COPY --from=build /app/package.json ./
# The example's own libraries, Express and SQLite, are among the development packages.
COPY --from=build /app/node_modules node_modules
COPY --from=build /app/dist dist
RUN install -d -o node /data
USER node
EXPOSE 3000 8244
CMD ["node", "dist/examples/shop/main.js", "--host", "0.0.0.0", "--data-dir", "/data"]
