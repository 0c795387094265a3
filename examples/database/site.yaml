# Cached statements on a MariaDB or MySQL server that has the table in schema.sql. It needs a Secret:
#   kubectl create secret generic shop-db --from-literal=username=shop --from-literal=password=PASSWORD \
#     --from-literal=token="$(openssl rand -hex 24)"
apiVersion: spindrift.dev/v1alpha1
kind: CacheSite
metadata:
  name: shop
spec:
  replicas: 2
  origins:
    - database:
        url: mysql://mariadb:3306/shop
        credentialsSecretName: shop-db
        tokenSecretRef: { name: shop-db, key: token }
        reads:
          # GET /db/product?id=1
          - name: product
            sql: SELECT id, name, price FROM products WHERE id = :id
            parameters: [{ name: id, type: Integer }]
            ttl: 1h
          # GET /db/cheapest?count=10
          - name: cheapest
            sql: SELECT id, name, price FROM products ORDER BY price LIMIT :count
            parameters: [{ name: count, type: Integer }]
        writes:
          # POST /db/set-price, with {"id": 1, "price": 3.20}
          - name: set-price
            sql: UPDATE products SET price = :price WHERE id = :id
            parameters: [{ name: id, type: Integer }, { name: price, type: Decimal }]
            invalidates:
              - { read: product, by: [id] }
              - { read: cheapest }
          # The new id is not an argument, and may have been read while it had no row, so all of `product` goes.
          - name: add-product
            sql: INSERT INTO products (name, price) VALUES (:name, :price)
            parameters: [{ name: name }, { name: price, type: Decimal }]
            invalidates: [{ read: product }, { read: cheapest }]
