CREATE TABLE products (
  id INT PRIMARY KEY AUTO_INCREMENT,
  name VARCHAR(100) NOT NULL UNIQUE,
  price DECIMAL(8, 2) NOT NULL
);
INSERT INTO products (name, price) VALUES ('Tea', 3.00), ('Jam', 4.50);
